cmake_minimum_required(VERSION 3.20)
project(dmpc_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

# ROS from PyPI names header folders of the machine that built it, and CMake refuses folders that do not exist.
foreach(dependency action_msgs builtin_interfaces geometry_msgs service_msgs std_msgs unique_identifier_msgs)
  set(bindings ${dependency}::${dependency}__rosidl_generator_py)
  if(TARGET ${bindings})
    get_property(folders TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES ${folders})
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME} msg/ControllerStatus.msg action/Slew.action
  DEPENDENCIES action_msgs std_msgs geometry_msgs)

# The message generator has already claimed the Python package, so the sources are copied into it.
install(DIRECTORY dmpc_ros/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE PATTERN msg EXCLUDE PATTERN action EXCLUDE PATTERN *.so EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

function(install_executable name module destination)
  configure_file(cmake/executable.py.in executables/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION ${destination})
endfunction()

foreach(node synthesis controller plant recorder)
  install_executable(${node} dmpc_ros.nodes.${node} lib/${PROJECT_NAME})
endforeach()
foreach(vehicle px4 basilisk)
  install_executable(${vehicle}_adapter dmpc_ros.nodes.adapters.${vehicle} lib/${PROJECT_NAME})
endforeach()
install_executable(dmpc dmpc_ros.cli bin)

if(BUILD_TESTING)
  # The ROS tests, against the installed package. `make test` runs all the others too.
  ament_add_test(ros
    COMMAND ${Python3_EXECUTABLE} -m pytest ${CMAKE_SOURCE_DIR}/test/ros
      -p no:cacheprovider --junit-xml=${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/ros.xunit.xml
    RESULT_FILE ${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/ros.xunit.xml
    WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}
    APPEND_ENV PYTHONPATH=${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR} AMENT_PREFIX_PATH=${CMAKE_INSTALL_PREFIX}
    APPEND_LIBRARY_DIRS ${CMAKE_INSTALL_PREFIX}/lib
    TIMEOUT 900)
endif()

ament_package()
