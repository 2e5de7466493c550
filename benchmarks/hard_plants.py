report_hard_plants = None
