//! The check that bytes from outside are a value in canonical form.

use super::{Token, ValueRef};

/// Why bytes are not a value in canonical form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at byte {offset}: {cause}")]
pub struct DecodeError {
    /// Where the trouble starts.
    pub offset: usize,
    /// What it is.
    pub cause: &'static str,
}

/// A container whose end has not been reached.
struct Open<'a> {
    opener: Token<'a>,
    /// How many values the enclosing item still needs once this container ends.
    wanted_outside: usize,
    item_start: usize,
    items: usize,
    previous_key: Option<ValueRef<'a>>,
}

impl<'a> Open<'a> {
    fn awaits_map_value(&self) -> bool {
        self.opener == Token::Map && self.items % 2 == 1
    }

    fn finish_item(&mut self, item: ValueRef<'a>) -> Result<(), &'static str> {
        if !self.awaits_map_value() {
            let ascending = self.previous_key.replace(item).is_none_or(|previous| {
                previous < item || (self.opener == Token::Bag && previous == item)
            });
            if !ascending {
                return Err("a container is not in ascending order");
            }
        }
        self.items += 1;
        Ok(())
    }
}

/// The length of the canonical value that `bytes` start with.
pub(super) fn length_of_value(bytes: &[u8]) -> Result<usize, DecodeError> {
    let mut rest = bytes;
    let mut open: Vec<Open<'_>> = Vec::new();
    // Values still needed by the current item; 0 between the items of a container.
    let mut wanted = 1_usize;
    loop {
        let offset = bytes.len() - rest.len();
        let error = |cause| DecodeError { offset, cause };
        let token = Token::read(&mut rest).map_err(error)?;
        if token == Token::End {
            let closed = open
                .pop()
                .filter(|last| wanted == 0 && !last.awaits_map_value());
            wanted = closed.ok_or(error("a value is missing"))?.wanted_outside;
        } else {
            if let (0, Some(container)) = (wanted, open.last_mut()) {
                container.item_start = offset;
                wanted = 1;
            }
            match token {
                Token::Pair => wanted += 1,
                Token::Inl | Token::Inr => {}
                Token::Bag | Token::Set | Token::Map => {
                    let wanted_outside = std::mem::take(&mut wanted) - 1;
                    open.push(Open {
                        opener: token,
                        wanted_outside,
                        item_start: 0,
                        items: 0,
                        previous_key: None,
                    });
                    continue;
                }
                _ => wanted -= 1,
            }
        }
        if wanted == 0 {
            let end = bytes.len() - rest.len();
            let Some(container) = open.last_mut() else {
                return Ok(end);
            };
            let offset = container.item_start;
            let item = ValueRef(&bytes[offset..end]);
            container
                .finish_item(item)
                .map_err(|cause| DecodeError { offset, cause })?;
        }
    }
}
