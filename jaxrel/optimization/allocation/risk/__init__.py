"""What each number of spares of each part leaves at risk."""
