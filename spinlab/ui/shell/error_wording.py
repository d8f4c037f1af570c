from spinlab.ui.runtime.status_line import app_text as in_the_apps_words  # FORWARD  # noqa
