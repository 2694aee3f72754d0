"""A released import path."""

from relaynb.chapters.multi_hop._bounds import *
