"""What ties the thermal units together: rows, and the continuous *boxes* that also enter them."""
