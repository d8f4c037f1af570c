from spinlab.ui.export.table_pages import sweep_page as sweep_page  # FORWARD
