"""8-bit weights and arithmetic for the layers that see pixels. Heads, gates and scores stay in float32."""
