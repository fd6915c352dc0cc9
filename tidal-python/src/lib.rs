//! The native part of Tidal's Python package.
