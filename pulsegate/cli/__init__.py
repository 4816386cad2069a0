"""What the commands share: reaching a gateway, and printing."""
