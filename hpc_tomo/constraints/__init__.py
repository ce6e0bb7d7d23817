"""Linear equalities and inequalities on the model: reading them, meeting them, and reporting on them."""
