"""From measurements to intervals."""
