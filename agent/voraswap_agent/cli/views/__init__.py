"""How results look to a person: tables and drawings in the terminal, and plots."""
