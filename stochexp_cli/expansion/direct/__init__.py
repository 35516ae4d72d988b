"""Words from the vector fields, without trees."""
