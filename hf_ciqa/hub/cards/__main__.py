"""`python -m hf_ciqa.hub.cards` writes all of `model_cards/`."""

from .write import main

if __name__ == "__main__":
    main()
