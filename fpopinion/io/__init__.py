"""Result and survey files."""
