"""`python -m hf_ciqa`, which is also what `accelerate launch -m hf_ciqa` runs."""

from .cli.main import main

if __name__ == "__main__":
    main()
