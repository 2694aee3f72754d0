"""A released import path."""

from relaynb.batched import two_hop as two_hop
from relaynb.chapters.two_hop._refined import *
