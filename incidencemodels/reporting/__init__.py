"""Tables, axes and progress bars. Private."""
