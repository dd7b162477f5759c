"""What happens to the signal besides its encoding. Each file turns one physical effect into terms."""
