"""Devices that talk in lines of text."""
