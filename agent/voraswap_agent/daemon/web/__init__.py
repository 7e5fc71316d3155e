"""The live page, and HTTP for tools."""
