"""The msgpack-lines file format, and writing it safely."""
