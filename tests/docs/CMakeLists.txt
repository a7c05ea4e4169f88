tenure_register_test(
  docs.code
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run_blocks.sh ${PROJECT_SOURCE_DIR} $<TARGET_FILE_DIR:tenure_shared>
          ${CMAKE_C_COMPILER} ${TENURE_SANITIZER_FLAGS})
