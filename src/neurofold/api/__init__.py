"""The Python interface. `neurofold` exports its names, and the commands call them too."""
