"""What a fit returns. Private."""
