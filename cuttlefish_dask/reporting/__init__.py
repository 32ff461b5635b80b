"""What was learned, as text, HTML, frames and plots."""
