"""The stored format: what an output folder holds, and how it is written safely."""
