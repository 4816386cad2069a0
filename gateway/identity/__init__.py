"""Who is wearing a sensor: users, enrollments, captures, sessions and assertions."""
