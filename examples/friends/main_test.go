package main

func Example() {
	main()
	// Output:
	// called Lee: [ann bob]
	// Ann knows: Bob Lee (1999)
	// Ann knows: Bob Lee (1999) Cy Young (2024)
	// Ann knows: Cy Young (2024)
}
