//! Which packets of a stream have been accepted (RFC 3711 3.3.2).

/// How far back a packet may be: past all that a NACK can ask for.
const SIZE: u64 = 2048;

pub(super) struct Window {
    pub highest: u64,
    /// One bit for each index, modulo [`SIZE`].
    seen: [u64; SIZE as usize / 64],
}

impl Window {
    /// For a stream whose first packet has this index.
    pub fn new(first: u64) -> Self {
        Self { highest: first, seen: [0; _] }
    }

    /// Notes an authentic packet. False if it is a replay, or too old to tell.
    pub fn accept(&mut self, index: u64) -> bool {
        if index + SIZE <= self.highest {
            return false;
        }
        for passed in (self.highest + 1..=index).take(SIZE as usize) {
            self.mark(passed, false);
        }
        self.highest = self.highest.max(index);
        !self.mark(index, true)
    }

    /// The index nearest to the highest whose low `bits` are `low`.
    pub fn nearest(&self, low: u64, bits: u32) -> u64 {
        let step = (low.wrapping_sub(self.highest) << (64 - bits)) as i64 >> (64 - bits);
        self.highest.checked_add_signed(step).unwrap_or(low)
    }

    /// Gives the bit as it was.
    fn mark(&mut self, index: u64, seen: bool) -> bool {
        let (word, bit) = (&mut self.seen[(index % SIZE / 64) as usize], 1 << (index % 64));
        let before = *word & bit != 0;
        *word = if seen { *word | bit } else { *word & !bit };
        before
    }
}
