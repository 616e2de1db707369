"""What every stage shares: constants, errors, file handling and compilation."""
