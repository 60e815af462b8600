"""What every room uses: errors, concerns, arguments, files and number formats."""
