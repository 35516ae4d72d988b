"""Words and moments from the vector fields, without trees."""
