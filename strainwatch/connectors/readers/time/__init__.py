"""Finding the time of each row, and bringing it to UTC."""
