//! A map that forgets what has not been used for longest.

use std::collections::HashMap;
use std::hash::Hash;

/// At least this many of the latest keys are kept, and at most twice as many.
const GENERATION: usize = 1024;

#[derive(Debug)]
pub(super) struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { newer: HashMap::new(), older: HashMap::new() }
    }
}

impl<K: Hash + Eq, V> Recent<K, V> {
    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.newer.get(key).or_else(|| self.older.get(key))
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        self.newer.remove(key).or_else(|| self.older.remove(key))
    }

    pub(super) fn insert(&mut self, key: K, value: V) -> &mut V {
        self.remove(&key);
        if self.newer.len() >= GENERATION {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.entry(key).or_insert(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_in_use_outlives_any_number_of_others() {
        let mut recent = Recent::default();
        for key in 1..10 * GENERATION {
            recent.insert(key, ());
            if key % (GENERATION / 2) == 1 {
                assert_eq!(recent.get(&0).is_some(), key > 1);
                recent.insert(0, ());
            }
        }
        assert_eq!(recent.get(&1), None);
        assert!(recent.newer.len() + recent.older.len() <= 2 * GENERATION);
    }
}
