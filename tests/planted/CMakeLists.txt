tenure_register_test(planted_catalogue COMMAND ${PROJECT_SOURCE_DIR}/scripts/plant_bugs.py --list)
tenure_register_test(planted_usage COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/usage.sh
                                           ${PROJECT_SOURCE_DIR}/scripts/plant_bugs.py)
