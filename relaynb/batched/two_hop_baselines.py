"""A released import path."""

from relaynb.chapters.two_hop._trained import *
