tenure_register_test(scripts.check_includes COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/includes.sh
                                                    ${PROJECT_SOURCE_DIR}/scripts/check_includes.sh)
