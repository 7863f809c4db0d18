name: photoncal
display_name: photoncal
categories: ["Measurement"]
contributions:
  commands:
    - id: photoncal.widget
      title: Calibrate gain and offset
      python_name: photoncal._napari.widget:CalibrationWidget
  widgets:
    - command: photoncal.widget
      display_name: Gain and offset
