"""What makes the weights in stillheart/anatomy/models. docs/models.md describes them."""
