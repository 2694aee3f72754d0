"""A released import path."""

from relaynb.chapters.two_path._refined import *
