"""What only a Linux computer such as a Raspberry Pi runs. No microcontroller gets any of it."""
