"""The stored formats: values to files and back. They know nothing of lines, events or sockets."""
