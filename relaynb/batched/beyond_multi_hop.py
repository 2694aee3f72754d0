"""A released import path."""

from relaynb.chapters.multi_hop._refined import *
