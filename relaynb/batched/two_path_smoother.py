"""A released import path."""

from relaynb.chapters.two_path._smoother import *
