mod codec;
mod optimise;
mod text;
mod verify;
