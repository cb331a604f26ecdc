//! The front ends of Bisim: EventML, its configurations and Nuprl programs.
