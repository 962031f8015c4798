from riskometer.cli import main

main()
