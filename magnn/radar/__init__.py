"""Ground-penetrating radar: trace processing, minimum-entropy filters and the cube."""
