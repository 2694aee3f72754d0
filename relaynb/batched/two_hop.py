"""A released import path."""

from relaynb.chapters.two_hop._fast import *
