"""`select`: which rows of a file of scores are kept, and their images copied, linked or written as new shards."""
