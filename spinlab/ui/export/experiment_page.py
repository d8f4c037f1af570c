from spinlab.ui.export.table_pages import experiment_page as experiment_page  # FORWARD
