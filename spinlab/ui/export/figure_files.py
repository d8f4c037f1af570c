from spinlab.ui.export.downloads import GIF_FRAMES as GIF_FRAMES  # FORWARD  # noqa
from spinlab.ui.export.downloads import GIF_SECONDS as GIF_SECONDS  # FORWARD
from spinlab.ui.export.downloads import FigureFrames as FigureFrames  # FORWARD
from spinlab.ui.export.downloads import change_texts as change_texts  # FORWARD
from spinlab.ui.export.downloads import figure_download as figure_download  # FORWARD
from spinlab.ui.export.downloads import parameters_text as parameters_text  # FORWARD
from spinlab.ui.export.downloads import then_text as then_text  # FORWARD
from spinlab.ui.export.downloads import value_text as value_text  # FORWARD
from spinlab.ui.export.downloads import parameter_words as parameter_words  # FORWARD
