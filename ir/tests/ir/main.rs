mod codec;
mod text;
mod verify;
