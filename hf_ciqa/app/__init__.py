"""The Gradio app, for `hf-ciqa app` and for its Space."""
