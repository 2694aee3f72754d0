"""A released import path."""

from relaynb.chapters.multi_relay._refined import *
