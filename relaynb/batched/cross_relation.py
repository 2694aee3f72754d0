"""A released import path."""

from relaynb.chapters.cross_relation._fast import *
